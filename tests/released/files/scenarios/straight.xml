<?xml version="1.0" encoding="UTF-8"?>
<commonRoad commonRoadVersion="2020a" timeStepSize="0.1" benchmarkID="ZAM_Straight-1_1_T-1">
  <lanelet id="1">
    <leftBound><point><x>0</x><y>3</y></point><point><x>60</x><y>3</y></point></leftBound>
    <rightBound><point><x>0</x><y>-3</y></point><point><x>60</x><y>-3</y></point></rightBound>
  </lanelet>
  <planningProblem id="90">
    <initialState>
      <position><point><x>10</x><y>0</y></point></position>
      <orientation><exact>0</exact></orientation>
      <time><exact>0</exact></time>
      <velocity><exact>2</exact></velocity>
    </initialState>
    <goalState><time><intervalStart>10</intervalStart><intervalEnd>10</intervalEnd></time></goalState>
  </planningProblem>
</commonRoad>
